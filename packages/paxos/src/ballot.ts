/** A ballot is `round × 65,536 + id`, so ballots compare as numbers and each has one owner. */
const ROUND = 65_536;

export function ballotAbove(ballot: number, id: number): number {
  return (Math.floor(ballot / ROUND) + 1) * ROUND + id;
}
