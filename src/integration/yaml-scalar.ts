/** How Go's yaml.v2, which Datadog uses, types an unquoted scalar. It matches neither YAML 1.1 nor 1.2. */

type Scalar = null | boolean | number | bigint | string;

const spell = (words: string, value: Scalar): [string, Scalar][] => words.split(" ").map((word) => [word, value]);
const keywords = new Map<string, Scalar>([
  ...spell("y Y yes Yes YES true True TRUE on On ON", true),
  ...spell("n N no No NO false False FALSE off Off OFF", false),
  ...spell(" ~ null Null NULL", null),
  ...spell(".nan .NaN .NAN", Number.NaN),
  ...spell(".inf .Inf .INF +.inf +.Inf +.INF", Infinity),
  ...spell("-.inf -.Inf -.INF", -Infinity),
]);

const float = /^[-+]?(\.\d+|\d+(\.\d*)?)([eE][-+]?\d+)?$/;

export function typePlainScalar(text: string): Scalar {
  const keyword = keywords.get(text);
  if (keyword !== undefined) return keyword;
  if (!/^[-+.\d]/.test(text)) return text;
  const digits = text.replace(text.startsWith(".") ? /(?<=\d)_(?=\d)/g : /_/g, "");
  const integer = parseGoInteger(digits, /^\d/.test(digits) ? 2n ** 64n : 2n ** 63n);
  if (integer !== undefined) return integer;
  return float.test(digits) && Number.isFinite(Number(digits)) ? Number(digits) : text;
}

/** An integer as Go spells it, where a leading zero means octal, from -2^63 up to but not including `end`. */
export function parseGoInteger(text: string, end: bigint): number | bigint | undefined {
  if (/^[1-9]\d{0,14}$/.test(text)) return Number(text);
  const match = /^([-+]?)(?:0([0-7]*)|(0x[\da-f]+|0o[0-7]+|0b[01]+|[1-9]\d*))$/i.exec(text);
  if (match === null || text.length > 128) return undefined;
  const [, sign, octal, other = `0o0${octal}`] = match;
  const value = sign === "-" ? -BigInt(other) : BigInt(other);
  if (value < -(2n ** 63n) || value >= end) return undefined;
  return Number.isSafeInteger(Number(value)) ? Number(value) : value;
}
