import { isList, isMapping, type Mapping, type Value } from "../../integration/value.js";
import { UserError } from "../../runtime/errors.js";

/** What the user should know about one setting, which it names by its path and never by its value. */
export interface Note {
  readonly path: string;
  readonly message: string;
}

/** Datadog's values or resource, read by dotted paths. It remembers what was read, so that nothing is passed over unseen. */
export class Input {
  /** What bears on cluster checks, and is not in Muster's values. */
  readonly notCarried: Note[] = [];
  /** What is in Muster's values, but needs a look. */
  readonly warnings: Note[] = [];
  readonly #file: string;
  readonly #root: Mapping;
  readonly #read = new Set<string>();
  readonly #unused: string[] = [];

  constructor(file: string, root: Mapping) {
    this.#file = file;
    this.#root = root;
  }

  /** Looks without counting it as read. Null, empty text and empty collections are undefined, as in Datadog's chart. */
  peek(path: string): Value | undefined {
    let value: Value | undefined = this.#root;
    let walked = "";
    for (const key of path.split(".")) {
      if (value === undefined || isEmpty(value)) return undefined;
      if (!isMapping(value)) this.refuse(walked.slice(1), 'must be a mapping. Write it as "key: value" lines');
      value = value[key];
      walked += `.${key}`;
    }
    return value === undefined || isEmpty(value) ? undefined : value;
  }

  value(path: string): Value | undefined {
    this.#read.add(path);
    return this.peek(path);
  }

  text(path: string): string | undefined {
    const value = this.value(path);
    if (typeof value === "object") this.refuse(path, "must be text");
    return value === undefined ? undefined : String(value);
  }

  flag(path: string, fallback = false): boolean {
    const value = this.value(path) ?? fallback;
    return typeof value === "boolean" ? value : this.refuse(path, "must be true or false, without quotes");
  }

  mapping(path: string): Mapping {
    const value = this.value(path) ?? {};
    return isMapping(value) ? value : this.refuse(path, 'must be a mapping. Write it as "key: value" lines');
  }

  mappings(path: string): readonly Mapping[] {
    const value = this.value(path) ?? [];
    if (isList(value) && value.every(isMapping)) return value;
    return this.refuse(path, 'must be a list of mappings. Start each item with "- "');
  }

  /** The name of a Kubernetes object. It goes into commands, where this check also makes quotes unnecessary. */
  name(path: string): string | undefined {
    const name = this.text(path);
    if (name === undefined || isName(name)) return name;
    return this.refuse(path, 'must be a Kubernetes name. Write lower-case letters, digits, "-" and "."');
  }

  refuse(path: string, fault: string): never {
    throw new UserError(`${this.#file}: ${path} ${fault}.`);
  }

  /** Lists it as not carried over, if it is set to anything but false. */
  skipIfSet(path: string, message: string): void {
    if (this.value(path)) this.notCarried.push({ path, message });
  }

  /** Counts a part of something that was read, such as one variable of a list, as untouched. */
  leave(path: string): void {
    this.#unused.push(path);
  }

  /** The shortest paths under which something is set and nothing was read. */
  untouched(): string[] {
    const visit = (value: Value, path: string): string[] => {
      if (this.#read.has(path) || isEmpty(value)) return [];
      const hasReadPart = path === "" || [...this.#read].some((read) => read.startsWith(`${path}.`));
      if (!hasReadPart || !isMapping(value)) return [path];
      return Object.entries(value).flatMap(([key, item]) => visit(item, path === "" ? key : `${path}.${key}`));
    };
    return [...new Set([...visit(this.#root, ""), ...this.#unused])].sort();
  }
}

export function isName(text: string): boolean {
  return /^[a-z\d]([a-z\d.-]{0,251}[a-z\d])?$/.test(text);
}

function isEmpty(value: Value): boolean {
  if (isMapping(value)) return Object.values(value).every((item) => item === null);
  return value === null || value === "" || (isList(value) && value.length === 0);
}
