import { UserError } from "../runtime/errors.js";

/** Returns it, or throws. A name goes into paths, logs, labels and terminals, so it has no invisible characters. */
export function checkedRunnerName(name: string | undefined): string {
  if (name !== undefined && /^[^\p{C}]{1,253}$/u.test(name) && name !== "." && name !== "..") return name;
  throw new UserError("A runner's or node's name needs 1 to 253 printable characters.");
}
