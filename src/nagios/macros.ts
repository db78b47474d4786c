/** What stands for `$NAME$`, and for `%NAME%` or `%NAME:n%`. Undefined leaves the text as it is written. */
export interface MacroValues {
  macro(name: string): string | undefined;
  variable?(name: string, argument: number, textBefore: string): string | undefined;
}

/**
 * Expands macros in one pass from left to right, and pairs up `$` signs as Nagios does. Inserted values are not scanned
 * again. After an unknown `%NAME%`, the scan goes on at its closing `%`, which may open a known variable.
 */
export function expandMacros(text: string, values: MacroValues): string {
  const marks = /\$([^$]*)\$|%([A-Z0-9_]{1,63})(?::([1-4]))?%/g;
  let expanded = "";
  let done = 0;
  for (let match = marks.exec(text); match !== null; match = marks.exec(text)) {
    const [, macro, name = "", argument = 0] = match;
    const value =
      macro === undefined
        ? values.variable?.(name, Number(argument), text.slice(0, match.index))
        : macro === ""
          ? "$"
          : (values.macro(macro) ?? `$${expandMacros(macro, values)}$`);
    if (value === undefined) marks.lastIndex--;
    else {
      expanded += text.slice(done, match.index) + value;
      done = marks.lastIndex;
    }
  }
  return expanded + text.slice(done);
}

/** The names of what looks like a macro in expanded text. Shorter names than four letters may be part of a password. */
export function unreplacedIn(text: string): string[] {
  return Array.from(text.matchAll(/\$([A-Z_][A-Z\d_]{3,}(?::[^$\s]*)?|host\w+)\$/g), ([, name = ""]) => name);
}

/** The value of `$ARG1$` to `$ARG32$`: empty past the end of `args`, and undefined for any other macro. */
export function argumentMacro(name: string, args: readonly string[]): string | undefined {
  const position = Number(/^ARG([1-9]\d?)$/.exec(name)?.[1]);
  return position <= 32 ? (args[position - 1] ?? "") : undefined;
}
