import type { Check } from "../../integration/check.js";
import { hashNumber } from "../../integration/hash.js";
import { base64Of, escaped } from "./document.js";

/** The text around an instance in Datadog's JSON form of a config, in ASCII. The instances of one config share it. */
export interface Frame {
  readonly wording: Wording;
  /** As they stand between their quotes: mostly the check's own strings, so that they take no memory. */
  readonly serviceId: string;
  readonly source: string;
  readonly atHome: boolean;
  /** A hash of the fields that the digest leaves out. */
  readonly mark: number;
}

/** What is mostly the same from one config to the next. */
interface Wording {
  readonly beforeInstance: string;
  readonly beforeServiceId: string;
  readonly beforeSource: string;
  readonly mark: number;
}

const ending = '","ignore_autodiscovery_tags":false,"metrics_excluded":false,"logs_excluded":false}';
/** An integer of this size takes no memory of its own. */
export const halfMask = 2 ** 26 - 1;

/** Makes frames. A check that is like the one before it gets the same frame, or at least the same wording. */
export class Framer {
  #check: Check | undefined;
  #frame: Frame | undefined;

  frameOf(check: Check, atHome: boolean): Frame {
    const last = this.#check;
    const frame = last && this.#frame?.atHome === atHome && isAlike(last, check, atHome) ? this.#frame : undefined;
    if (frame !== undefined && last?.source === check.source && last.serviceId === check.serviceId) return frame;
    const wording = frame?.wording ?? wordingOf(check, atHome);
    const mark = (wording.mark ^ hashNumber(check.source)) & halfMask;
    this.#check = check;
    this.#frame = { wording, serviceId: unquoted(check.serviceId), source: unquoted(check.source), atHome, mark };
    return this.#frame;
  }
}

/** Adds the pieces of one config to `parts`, and returns how long they are. */
export function writeConfig(parts: string[], { wording, serviceId, source }: Frame, instance: string): number {
  const { beforeInstance, beforeServiceId, beforeSource } = wording;
  parts.push(beforeInstance, instance, beforeServiceId, serviceId, beforeSource, source, ending);
  const wordingLength = beforeInstance.length + beforeServiceId.length + beforeSource.length + ending.length;
  return wordingLength + instance.length + serviceId.length + source.length;
}

function isAlike(a: Check, b: Check, atHome: boolean): boolean {
  if (atHome && (a.nodeName !== b.nodeName || a.adIdentifiers !== b.adIdentifiers)) return false;
  return a.name === b.name && a.provider === b.provider && a.initConfig === b.initConfig;
}

function wordingOf({ name, provider, initConfig, adIdentifiers, nodeName }: Check, atHome: boolean): Wording {
  const init = initConfig === null ? "null" : `"${base64Of(initConfig)}"`;
  const identifiers = atHome && adIdentifiers.length > 0 ? asciiJson(adIdentifiers) : "null";
  return {
    beforeInstance: `{"check_name":"${unquoted(name)}","instances":["`,
    beforeServiceId:
      `"],"init_config":${init},"metric_config":null,"logs":null,"ad_identifiers":${identifiers}` +
      `,"advanced_ad_identifiers":null,"provider":"${unquoted(provider)}","service_id":"`,
    beforeSource: `","cluster_check":false,"node_name":"${unquoted(atHome ? nodeName : "")}","source":"`,
    mark: hashNumber(`${atHome} ${provider}`) & halfMask,
  };
}

function unquoted(text: string): string {
  return /^[ !#-[\]-~]*$/.test(text) ? text : asciiJson(text).slice(1, -1);
}

function asciiJson(value: string | readonly string[]): string {
  return JSON.stringify(value).replace(/[\x80-\uffff]/g, escaped);
}
