import { eachMapping, TraceMap } from '@jridgewell/trace-mapping';

/** A stretch of a bundle that comes from one place. It ends where the next begins. */
export interface Origin {
  readonly at: number;
  /** Such as `bank.ts:12`. It is empty for a library, and for what the bundler has added. */
  readonly place: string;
  /** The name that the variable there had before the bundler changed it. */
  readonly name: string | undefined;
}

/** Where each part of a bundle was written, by its source map. */
export class Origins {
  /** In order. It is empty if there is no map. */
  readonly list: Origin[] = [];

  constructor(text: string, map: string | undefined) {
    if (map === undefined) return;
    const lineStarts = [0];
    for (const end of text.matchAll(/\r\n|[\n\r\u2028\u2029]/g))
      lineStarts.push(end.index + end[0].length);
    eachMapping(
      new TraceMap(map),
      ({ generatedLine, generatedColumn, source, originalLine, name }) => {
        const isOwn = source && !source.includes('node_modules/');
        this.list.push({
          at: (lineStarts[generatedLine - 1] ?? text.length) + generatedColumn,
          place: isOwn ? `${source.slice(-200)}:${originalLine}` : '',
          name: name ?? undefined,
        });
      },
    );
  }

  at(offset: number): Origin | undefined {
    let [low, high] = [0, this.list.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.list[middle]!.at <= offset) low = middle + 1;
      else high = middle;
    }
    return this.list[low - 1];
  }
}
