/** Datadog's `normalize`: makes a metric name of any text. `fixCase` also turns `CamelCase` into `camel_case`. */
export function normalizeName(name: string, prefix = "", fixCase = false): string {
  const ascii = name.normalize("NFKD").replace(/[\u0080-\uffff]/g, "");
  const legal = (fixCase ? snakeCase(ascii) : ascii).replace(/[^\w.]+|^[^A-Za-z]+/g, "_");
  const body = tidyUnderscores(legal);
  if (prefix === "") return body;
  return `${fixCase ? tidyUnderscores(snakeCase(prefix).replace(/[^\w.]+|^[^a-z]+/g, "_")) : prefix}.${body}`;
}

/** Datadog's `normalize_tag`: `My web-app (EU)` becomes `My_web_app_EU`, or `My_web-app_EU` with `keepHyphens`. */
export function normalizeTag(value: string, keepHyphens = false): string {
  const text = value.replace(/[,+*/()[\]{} \t-\r]/g, "_");
  return tidyUnderscores(keepHyphens ? text : text.replaceAll("-", "_"));
}

function snakeCase(text: string): string {
  return text
    .replace(/(.)([A-Z][a-z]+)/g, "$1_$2")
    .replace(/([a-z0-9])([A-Z])/g, "$1_$2")
    .toLowerCase();
}

function tidyUnderscores(text: string): string {
  return text
    .replace(/_+/g, "_")
    .replace(/_?\._?/g, ".")
    .replace(/^_|_$/g, "");
}
