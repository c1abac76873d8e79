// The ways in which editors and other systems save one text.

const utf16 = (text) => Buffer.from(text, "utf16le");
const crlf = (text) => text.replaceAll("\n", "\r\n");

/** Each gives the bytes of a text. */
export const ENCODINGS = {
  CRLF: (text) => Buffer.from(crlf(text)),
  CR: (text) => Buffer.from(text.replaceAll("\n", "\r")),
  "a byte-order mark": (text) => Buffer.from(`\ufeff${text}`),
  "UTF-16LE": (text) => utf16(`\ufeff${crlf(text)}`),
  "UTF-16BE": (text) => utf16(`\ufeff${text}`).swap16(),
  "UTF-16 without a mark": (text) => utf16(text),
};

/** These also change the blanks, which mean nothing in a file of one statement to a line. */
export const LAYOUTS = {
  ...ENCODINGS,
  "no last newline": (text) => Buffer.from(text.trimEnd()),
  "blank lines": (text) => Buffer.from(`\n${text.replaceAll("\n", "\n \n")}`),
  "trailing blanks": (text) => Buffer.from(text.replaceAll("\n", " \t\n")),
  indentation: (text) => Buffer.from(text.replace(/^/gm, "\t ")),
};
