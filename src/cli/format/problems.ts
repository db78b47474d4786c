import type { Problem } from "../../integration/problem.js";
import { oneLine } from "../terminal.js";

export function formatProblems(problems: readonly Problem[]): string {
  const errorsFirst = problems.toSorted((a, b) => Number(b.severity === "error") - Number(a.severity === "error"));
  return errorsFirst
    .map(({ severity, source, message }) => `${severity}: ${oneLine(source)}\n  ${oneLine(message)}`)
    .join("\n");
}
