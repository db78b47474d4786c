export type LogMethod = (fields: object, message: string) => void;

/** What every `logger` option of the library takes. `console` fits, and so does a pino logger. */
export interface PlainLogger {
  readonly debug: LogMethod;
  readonly info: LogMethod;
  readonly warn: LogMethod;
  readonly error: LogMethod;
}

/** The part of a pino logger that Muster uses. */
export interface Logger extends PlainLogger {
  child(fields: Record<string, unknown>): Logger;
}

const ignore = (): void => {};

export const silentLogger: Logger = {
  debug: ignore,
  info: ignore,
  warn: ignore,
  error: ignore,
  child: () => silentLogger,
};

/** Turns a `logger` option into the logger that Muster passes around. Without the option, nothing is logged. */
export function toLogger(option: PlainLogger = silentLogger): Logger {
  return "child" in option && typeof option.child === "function" ? (option as Logger) : withFields(option, {});
}

function withFields(logger: PlainLogger, shared: object): Logger {
  const at = (level: keyof PlainLogger): LogMethod => {
    return (fields, message) => logger[level]({ ...shared, ...fields }, message);
  };
  const child = (fields: object): Logger => withFields(logger, { ...shared, ...fields });
  return { debug: at("debug"), info: at("info"), warn: at("warn"), error: at("error"), child };
}
