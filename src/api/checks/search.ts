// Decides whether a check has the words that someone searches for.
import type { Placement } from "../../clusterchecks/view.js";
import { type Check, checkId } from "../../integration/check.js";
import { scrubText } from "../../integration/scrub.js";
import { UserError } from "../../runtime/errors.js";
import { messageFor } from "../placement-rows.js";
import { type ListSources, maskedTag, targetOf, writtenTarget } from "./rows.js";

type Test = (placement: Placement) => boolean;

const maxLength = 1000;
const maxWords = 20;

/** Every word must occur, in any letter case, in a check's identity, ID, runner, target, tags or output. */
export function searchTest(search: string, sources: ListSources): Test {
  const words = search.match(/\S+/g) ?? [];
  if (search.length > maxLength || words.length > maxWords) {
    throw new UserError(`Search for at most ${maxWords} words, of ${maxLength} characters in all.`);
  }
  const tests = words.map((word) => wordTest(word, sources));
  return (placement) => tests.every((test) => test(placement));
}

function wordTest(word: string, sources: ListSources): Test {
  const pattern = new RegExp(word.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&"), "i");
  const isIn = (text: string): boolean => pattern.test(text);
  // A search must not confirm a guess at a secret. Masking is slow, so it is done only where the word was found.
  const isShownIn = (text: string): boolean => isIn(text) && isIn(scrubText(text));
  const hasId = idTest(word, isIn, sources);
  return (placement) => {
    const { check, runner, waiting } = placement;
    return (
      isIn(check.identity) ||
      isIn(runner) ||
      sources.tagsOf(check).some((tag) => isIn(tag) && isIn(maskedTag(tag, sources))) ||
      (isIn(writtenTarget(check)) && isIn(targetOf(check, sources.secretKeys))) ||
      isShownIn(messageFor(placement, sources.stateOf(check.identity))) ||
      isIn(waiting) ||
      hasId(placement)
    );
  };
}

/** The ID that a check's runner shows ends in another digest, which is costly. So it is tried only for a whole one. */
function idTest(word: string, isIn: (text: string) => boolean, { view }: ListSources): Test {
  const ownId = (check: Check): string => (word.includes(":") ? checkId(check) : check.digest);
  const stem = /^(.*:)?[\da-f]{12,16}$/i.exec(word);
  return (placement) => {
    const id = ownId(placement.check);
    return isIn(id) || (stem !== null && id.includes(stem[1] ?? "") && isIn(view.asDispatched(placement).id));
  };
}
