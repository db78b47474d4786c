import type { Series } from "../collector/samples.js";
import { type Steps, visitInSteps } from "../runtime/steps.js";

/**
 * What an output has worked out for each series of one check's `samples`, in a list of the same order. It holds the
 * series of the latest run and no others, and a run with the same series as the last costs nothing.
 */
export class SeriesNotes<Note> {
  #series: readonly Series[] = [];
  #notes: readonly Note[] = [];

  /** Gives a note for each of `series`. It makes all the new ones before it drops those of the series that have gone. */
  *update(
    series: readonly Series[],
    create: (series: Series) => Note,
    drop?: (note: Note, series: Series) => void,
  ): Steps<readonly Note[]> {
    const [before, notesBefore] = [this.#series, this.#notes];
    if (series === before) return notesBefore;
    const unplaced = new Map<Series, Note>();
    yield* visitInSteps(before, (each, at) => each === series[at] || unplaced.set(each, notesBefore[at] as Note));
    const notes: Note[] = [];
    const place = (each: Series, at: number): void => {
      notes.push((each === before[at] ? notesBefore[at] : unplaced.get(each)) ?? create(each));
      if (each !== before[at]) unplaced.delete(each);
    };
    yield* visitInSteps(series, place);
    [this.#series, this.#notes] = [series, notes];
    if (drop) yield* visitInSteps(unplaced, ([gone, note]) => drop(note, gone));
    return notes;
  }
}
