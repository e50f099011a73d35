import { type Random, scramble } from './random.js';

/** YCSB's skew: rank k is drawn in proportion to 1 / k^0.99. */
const EXPONENT = 0.99;
const POWER = 1 - EXPONENT;
/** YCSB draws from this many ranks, whatever the number of records, and hashes them onto those. */
const SCRAMBLED_RANKS = 1e10;

/** Picks one of the first `count` keys. The count may grow from call to call. */
export type Distribution = (count: number) => number;

export const distributions = {
  uniform:
    (random: Random): Distribution =>
    (count) =>
      random.below(count),

  zipfian(random: Random): Distribution {
    const zipf = new Zipf(random);
    let span = 0;
    return (count) => {
      // Hashing onto `count` itself would move the hot keys at every insert.
      while (span < count) span = 2 * span || count;
      for (;;) {
        const key = scramble(zipf.rank(SCRAMBLED_RANKS)) % span;
        if (key < count) return key;
      }
    };
  },

  latest(random: Random): Distribution {
    const zipf = new Zipf(random);
    return (count) => count - zipf.rank(count);
  },
};

const area = (x: number): number => x ** POWER / POWER;
const AREA_LOW = area(1.5) - 1;

/** Rejection-inversion (Hörmann and Derflinger): exact, with no table to build as the count grows. */
class Zipf {
  private readonly random: Random;
  private ranks = 0;
  private areaHigh = 0;

  constructor(random: Random) {
    this.random = random;
  }

  /** From 1 to `ranks`. */
  rank(ranks: number): number {
    if (ranks !== this.ranks) [this.ranks, this.areaHigh] = [ranks, area(ranks + 0.5)];
    for (;;) {
      const drawn = AREA_LOW + this.random.fraction() * (this.areaHigh - AREA_LOW);
      const x = Math.exp(Math.log(drawn * POWER) / POWER);
      const rank = Math.min(Math.round(x), ranks);
      // Only a sliver at the low edge of each rank is rejected, so the exact test is seldom needed.
      if (rank - x < 0.45 || drawn >= area(rank + 0.5) - rank ** -EXPONENT) return rank;
    }
  }
}
