import type { Check } from "./check.js";

/**
 * The option of this instance that only Muster's built-in check knows, if it has one. Datadog's check of the same name
 * would pass over it, and so report OK without having tested it.
 */
export function ownOptionOf({ name, instance }: Pick<Check, "name" | "instance">): string | undefined {
  return name === "http_check" && (instance.json_match ?? null) !== null ? "json_match" : undefined;
}
