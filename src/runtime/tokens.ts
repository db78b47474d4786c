import { timingSafeEqual } from "node:crypto";

/** Returns a test for one token, whose time does not depend on how much of a guess is right. Nothing matches "". */
export function tokenTest(token: string): (guess: string) => boolean {
  const expected = Buffer.from(token);
  return (guess) => {
    const given = Buffer.from(guess);
    const sameLength = given.length === expected.length;
    return timingSafeEqual(sameLength ? given : expected, expected) && sameLength && expected.length > 0;
  };
}
