import { didYouMean } from "./suggest.js";

/** For the library's doors, where a caller without types would otherwise have a misspelt option ignored. */
export function checkOptionNames(method: string, options: unknown, known: readonly string[]): void {
  const shape = `{ ${known.join(", ")} }`;
  if (typeof options !== "object" || options === null || Array.isArray(options)) {
    throw new TypeError(`${method} takes an object: ${shape}.`);
  }
  const stray = Object.keys(options).find((key) => !known.includes(key));
  if (stray !== undefined)
    throw new TypeError(`${method} takes ${shape}, and no "${stray}".${didYouMean(stray, known)}`);
}
