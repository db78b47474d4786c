import * as v from "valibot";
import type { DispatchRecords, NoteKind } from "./records.js";

/** One kind of fact about single checks, by digest, which the next leader must know too. */
export class CheckNotes<Note> {
  readonly #records: DispatchRecords;
  readonly #kind: NoteKind;
  readonly #notes = new Map<string, Note>();

  /** A stored note that does not meet `schema` is dropped. */
  constructor(records: DispatchRecords, kind: NoteKind, schema: v.GenericSchema<unknown, Note>) {
    this.#records = records;
    this.#kind = kind;
    const stored = v.pipe(v.string(), v.parseJson(), schema);
    for (const [digest, text] of records.loadedNotes(kind)) {
      const note = v.safeParse(stored, text);
      if (note.success) this.#notes.set(digest, note.output);
      else records.putNote(kind, digest, undefined);
    }
  }

  get all(): ReadonlyMap<string, Note> {
    return this.#notes;
  }

  get(digest: string): Note | undefined {
    return this.#notes.get(digest);
  }

  set(digest: string, note: Note): void {
    this.#notes.set(digest, note);
    this.#records.putNote(this.#kind, digest, JSON.stringify(note));
  }

  delete(digest: string): void {
    if (this.#notes.delete(digest)) this.#records.putNote(this.#kind, digest, undefined);
  }
}
