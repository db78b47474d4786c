/** What stands for `$NAME$`, and for `%NAME%` or `%NAME:n%`. Undefined leaves the text as it is written. */
export interface MacroValues {
  macro(name: string): string | undefined;
  variable?(name: string, argument: number): string | undefined;
}

const variable = /%([A-Z0-9_]{1,63})(?::([1-4]))?%/g;
const macroOrVariable = new RegExp(`\\$([^$]*)\\$|${variable.source}`, "g");

/** One pass from left to right, which pairs up `$` signs as Nagios does. Inserted values are not scanned again. */
export function expandMacros(text: string, values: MacroValues): string {
  const variableOf = (written: string, name: string, argument: string | undefined): string =>
    values.variable?.(name, Number(argument ?? 0)) ?? written;
  return text.replace(
    macroOrVariable,
    (written, macro: string | undefined, name: string, argument: string | undefined) => {
      if (macro === undefined) return variableOf(written, name, argument);
      return macro === "" ? "$" : (values.macro(macro) ?? written.replace(variable, variableOf));
    },
  );
}

/** The value of `$ARG1$` to `$ARG32$`: empty past the end of `args`, and undefined for any other macro. */
export function argumentMacro(name: string, args: readonly string[]): string | undefined {
  const position = Number(/^ARG([1-9]\d?)$/.exec(name)?.[1]);
  return position <= 32 ? (args[position - 1] ?? "") : undefined;
}
