import { call, deploy } from '../load/procedures.js';
import type { Caller } from '../load/recorder.js';
import type { Theme } from './theme.js';

const KEYS = ['p', 'q'];

/** Calls are under way while deploys turn a procedure that reads into one that writes, and back. */
export const procedures: Theme = {
  name: 'redeploy procedures',
  chance: 0.1,
  async begin({ random, cluster, recorder, workload }) {
    for (const code of ['PROCEDURE_FAILED', 'CODE_CHANGED', 'CHANGED'])
      recorder.expectedCodes.add(code);
    for (const key of KEYS) workload.keys.add(key);
    let touchWrites = true;
    const redeploy = (): Promise<unknown> => {
      touchWrites = !touchWrites;
      return recorder.visit([deploy(recorder.freshValue(), touchWrites)]);
    };
    await redeploy();

    /** The client has been told that a call did not run, and sends again what was open before it. */
    const redeployBehindItsBack = async ({ client }: Caller): Promise<void> => {
      const [stream] = cluster.streamsOf(client);
      if (!stream) return;
      stream.process.pause();
      stream.reset();
      await redeploy();
      stream.process.resume();
    };
    recorder.repeat(random.pick([700, 10_000]), 400, (caller) => {
      const open = new Set<number>();
      const issue = async (_: unknown, place: number): Promise<void> => {
        const name = random.chance(place === 0 ? 0.7 : 0.2) ? 'swap' : 'touch';
        const tag = recorder.freshValue();
        const command = call(name, { tag, key: random.pick(KEYS), fails: random.chance(0.5) });
        open.add(place);
        const { code } = await recorder.issue(caller, command);
        open.delete(place);
        const overtook = code === 'PROCEDURE_FAILED' && Math.min(...open) < place;
        if (overtook && !touchWrites && !recorder.stopping) await redeployBehindItsBack(caller);
      };
      return Promise.all(Array.from({ length: random.integer(1, 4) }, issue));
    });
    return {
      strike() {
        recorder.spawn(redeploy());
        return true;
      },
    };
  },
};
