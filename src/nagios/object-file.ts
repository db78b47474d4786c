/** People who come from Nagios copy its object files into `conf.d`, where they would else be passed over in silence. */
export function isObjectFile(name: string): boolean {
  return /^[^.].*\.cfg$/i.test(name);
}

export const objectFileAdvice =
  'If it holds Nagios objects, turn them into Muster\'s files with "muster import nagios nagios.cfg --out DIR".';
