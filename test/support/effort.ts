/** CI sets THOROUGH=1. Tests then try many seeds and large inputs, and start a real process for every command. */
export const thorough = process.env.THOROUGH === "1";

/** A number of seeds, or the size of an input: one for `npm test`, and one for CI. */
export function effort(quick: number, full: number): number {
  return thorough ? full : quick;
}
