type LogMethod = (fields: object, message: string) => void;

/** The part of a pino logger that Muster uses. */
export interface Logger {
  readonly debug: LogMethod;
  readonly info: LogMethod;
  readonly warn: LogMethod;
  readonly error: LogMethod;
  child(fields: Record<string, unknown>): Logger;
}

/** What the library needs of an embedder's logger. `console` has it. */
export type PlainLogger = Omit<Logger, "child">;

const ignore = (): void => {};

export const silentLogger: Logger = {
  debug: ignore,
  info: ignore,
  warn: ignore,
  error: ignore,
  child: () => silentLogger,
};
