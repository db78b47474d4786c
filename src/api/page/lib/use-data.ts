import { useEffect, useState } from "preact/hooks";
import { type ApiError, call } from "./api.js";

export interface Data<T> {
  /** The last good answer. It stays through a failure, and while another path loads. */
  readonly value?: T;
  readonly error?: ApiError | undefined;
  /** When `value` arrived, by the browser's clock. */
  readonly atMs?: number;
  /** The request under way is taking long. */
  readonly isSlow?: boolean;
}

const slowMs = 3000;
/** A poll waits this many times as long as answers take, so that an open page never keeps the leader busy. */
const idleFactor = 10;
const reloads = new EventTarget();

/** Has every view read its data again, as after a change. */
export function reloadAll(): void {
  reloads.dispatchEvent(new Event("reload"));
}

/**
 * Reads a route, and again every `everyMs` while the tab is in view. With `Infinity` it reads only once. While answers
 * are slow, it waits up to `maxIdleMs` instead.
 */
export function useData<T>(path: string, everyMs = 3000, maxIdleMs = 30_000): Data<T> {
  const [data, setData] = useState<Data<T>>({});
  useEffect(() => {
    let [timer, tookBeforeMs] = [0, 0];
    let request = new AbortController();
    const cancel = (): void => {
      window.clearTimeout(timer);
      request.abort();
    };
    const load = async (): Promise<void> => {
      cancel();
      request = new AbortController();
      const [{ signal }, startMs] = [request, performance.now()];
      timer = window.setTimeout(() => setData((old) => ({ ...old, isSlow: true })), slowMs);
      const news: Data<T> = await call<T>("GET", path, { signal }).then(
        (value) => ({ value, atMs: Date.now() }),
        (error: ApiError) => ({ error }),
      );
      if (signal.aborted) return;
      window.clearTimeout(timer);
      setData((old) => ({ ...old, error: undefined, isSlow: false, ...news }));
      // One slow answer, as after an outage, slows nothing down.
      const tookMs = performance.now() - startMs;
      const idleMs = Math.min(idleFactor * Math.min(tookMs, tookBeforeMs), maxIdleMs);
      tookBeforeMs = tookMs;
      const waitMs = news.error ? Math.min(everyMs, slowMs) : Math.max(everyMs, idleMs);
      if (waitMs !== Infinity) timer = window.setTimeout(loadIfVisible, waitMs);
    };
    const loadIfVisible = (): void => void (document.hidden || load());
    const unmounted = new AbortController();
    reloads.addEventListener("reload", load, unmounted);
    if (everyMs !== Infinity) document.addEventListener("visibilitychange", loadIfVisible, unmounted);
    void load();
    return () => {
      unmounted.abort();
      cancel();
    };
  }, [path, everyMs]);
  return data;
}
