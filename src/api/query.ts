// Reads the parameters of a request's query. Each function throws a `UserError` that says what would fit.
import { UserError } from "../runtime/errors.js";

export function countIn(query: URLSearchParams, key: string, fallback: number, max: number): number {
  const value = Number(query.get(key) ?? fallback);
  if (Number.isInteger(value) && value >= 0 && value <= max) return value;
  throw new UserError(`Give "${key}" as a whole number from 0 to ${max}.`);
}

/** Empty when the parameter is absent. */
export function choiceIn<const T extends string>(query: URLSearchParams, key: string, choices: readonly T[]): T | "" {
  const value = (query.get(key) ?? "") as T | "";
  if (value === "" || choices.includes(value)) return value;
  throw new UserError(`Give "${key}" as one of ${choices.join(", ")}.`);
}
