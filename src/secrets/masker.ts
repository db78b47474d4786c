const stars = "********";
/** A shorter value is masked only as a whole word, or a secret `1` would wreck every number. */
const prefixLength = 4;
/** Secrets that change at every refresh must not grow the masker for ever. */
const maxValues = 100_000;

const none: readonly number[] = [];

/** Hides known values in any text, in time that does not depend on how many there are. */
export class Masker {
  /** The least recently added comes first. */
  #values = new Set<string>();
  /** Every spelling of every value: see `formsOf`. */
  #forms = new Set<string>();
  /** The lengths of the forms, by a hash of their first characters. It tells which slices of a text to look up. */
  #lengths = new Map<number, readonly number[]>();
  readonly #extraForm: (value: string) => string;

  /** `extraForm` gives one more spelling of a value to mask, beside the usual encodings. */
  constructor(extraForm: (value: string) => string = String) {
    this.#extraForm = extraForm;
  }

  add(value: string): void {
    const known = this.#values.delete(value);
    this.#values.add(value);
    if (!known) this.#index(value);
    if (this.#values.size <= maxValues) return;
    this.#values = new Set([...this.#values].slice(-maxValues / 2));
    [this.#forms, this.#lengths] = [new Set(), new Map()];
    for (const kept of this.#values) this.#index(kept);
  }

  mask(text: string): string {
    if (this.#forms.size === 0) return text;
    let result = "";
    let hiddenTo = 0;
    for (let at = 0; at < text.length; at++) {
      const end = this.#matchAt(text, at);
      if (end <= hiddenTo) continue;
      // Overlapping matches share one mask, so that no part of either shows.
      if (at >= hiddenTo) result += text.slice(hiddenTo, at) + stars;
      hiddenTo = end;
    }
    return hiddenTo === 0 ? text : result + text.slice(hiddenTo);
  }

  /** The end of the longest form that starts at `at`, or 0. */
  #matchAt(text: string, at: number): number {
    let end = 0;
    for (const length of this.#lengths.get(prefixHash(text, at)) ?? none) {
      const fits = at + length > end && at + length <= text.length;
      if (fits && this.#forms.has(text.slice(at, at + length))) end = at + length;
    }
    const short = end === 0 ? this.#lengths.get(-text.charCodeAt(at) - 1) : undefined;
    if (short === undefined || isWordCharacter(text[at - 1])) return end;
    for (const length of short) {
      if (at + length > text.length || isWordCharacter(text[at + length])) continue;
      if (this.#forms.has(text.slice(at, at + length))) end = Math.max(end, at + length);
    }
    return end;
  }

  #index(value: string): void {
    for (const form of formsOf(value).add(this.#extraForm(value))) {
      if (form.trim() === "") continue;
      this.#forms.add(form);
      const key = form.length < prefixLength ? -form.charCodeAt(0) - 1 : prefixHash(form, 0);
      const lengths = this.#lengths.get(key) ?? [];
      if (!lengths.includes(form.length)) this.#lengths.set(key, lengths.concat(form.length));
    }
  }
}

/**
 * A number is the key, because a slice at each place in a text makes masking many times slower. It is never negative,
 * because negative keys are kept for the first characters of short forms.
 */
function prefixHash(text: string, at: number): number {
  let hash = 0;
  for (let index = at; index < at + prefixLength && index < text.length; index++) {
    hash = ((hash << 7) ^ text.charCodeAt(index)) & 0x3fffffff;
  }
  return hash;
}

function isWordCharacter(character: string | undefined): boolean {
  return character !== undefined && /[A-Za-z\d]/.test(character);
}

/** The spellings that a value takes on its way through URLs, JSON and `Authorization` headers. */
function formsOf(value: string): Set<string> {
  const longLines = value.split(/[\r\n]+/).filter((line) => line.length >= 16);
  const forms = new Set(longLines);
  for (const text of new Set([value, value.trim()])) {
    const json = JSON.stringify(text).slice(1, -1);
    const asciiJson = json.replace(/[^\0-\x7f]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`);
    // `console.log` escapes as JSON does, but only the kind of quote that it puts around the string.
    const printed = json.replaceAll('\\"', '"');
    const escaped = [json, asciiJson, JSON.stringify(json).slice(1, -1), printed, printed.replaceAll("'", "\\'")];
    // Host names come back in lower case.
    const plain = [text, text.toLowerCase(), ...escaped];
    for (const form of [...plain, ...urlForms(text), ...base64Forms(text)]) forms.add(form);
  }
  return forms;
}

function urlForms(value: string): string[] {
  const text = Buffer.from(value).toString();
  const url = Object.assign(new URL("http://host"), { password: text, pathname: `/x${text}`, search: `x${text}` });
  const component = encodeURIComponent(text);
  const strict = component.replace(/[!'()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`);
  const form = new URLSearchParams({ x: text }).toString().slice(2);
  const forms = [component, strict, form, encodeURI(text), url.password, url.search.slice(2)];
  // Dot segments can shorten a path to something that is no longer the value.
  if (url.pathname.length >= text.length + 2) forms.push(url.pathname.slice(2));
  return [...forms, component.replace(/%../g, (code) => code.toLowerCase())];
}

/**
 * Inside the Base64 of `user:password`, a value can start at any of three alignments. The characters that it shares
 * with its neighbours are left out.
 */
function base64Forms(text: string): string[] {
  const forms: string[] = [];
  for (const bytes of [Buffer.from(text), Buffer.from(text, "latin1")]) {
    for (const shift of [0, 1, 2]) {
      const encoded = Buffer.concat([Buffer.alloc(shift), bytes]).toString("base64");
      const start = Math.ceil((shift * 4) / 3);
      forms.push(encoded.slice(start), encoded.slice(start, Math.floor(((shift + bytes.length) * 4) / 3)));
    }
  }
  return forms.filter((form) => form.length > prefixLength);
}
