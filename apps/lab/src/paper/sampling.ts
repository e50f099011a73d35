function median(values: readonly number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1]! + sorted[sorted.length >> 1]!) / 2;
}

/**
 * The median for each subject. They take turns, and each round starts with another, so that a
 * machine that drifts favours none.
 */
export async function interleaved<Subject>(
  repeats: number,
  subjects: readonly Subject[],
  measure: (subject: Subject) => Promise<number>,
): Promise<number[]> {
  const samples = subjects.map((): number[] => []);
  for (let round = 0; round < repeats; round++) {
    for (let turn = 0; turn < subjects.length; turn++) {
      const at = (round + turn) % subjects.length;
      samples[at]!.push(await measure(subjects[at]!));
    }
  }
  return samples.map(median);
}

/** Starts a resource for each setup, and stops all that started, however `use` ends. */
export async function withAll<Setup, Resource extends { stop(): Promise<unknown> }, Value>(
  setups: readonly Setup[],
  start: (setup: Setup) => Promise<Resource>,
  use: (resources: Resource[]) => Promise<Value>,
): Promise<Value> {
  const resources: Resource[] = [];
  try {
    for (const setup of setups) resources.push(await start(setup));
    return await use(resources);
  } finally {
    await Promise.all(resources.map((resource) => resource.stop()));
  }
}
