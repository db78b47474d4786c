import { didYouMean } from "./suggest.js";

/** Throws on an unknown option of a public method. A JavaScript caller would otherwise never notice a misspelt one. */
export function checkOptionNames(method: string, options: unknown, known: readonly string[]): void {
  const shape = `{ ${known.join(", ")} }`;
  if (typeof options !== "object" || options === null || Array.isArray(options)) {
    throw new TypeError(`${method} takes an object: ${shape}.`);
  }
  const stray = Object.keys(options).find((key) => !known.includes(key));
  if (stray !== undefined)
    throw new TypeError(`${method} takes ${shape}, and no "${stray}".${didYouMean(stray, known)}`);
}
