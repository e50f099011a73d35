import { call, deploy } from '../load/procedures.js';
import type { Theme } from './theme.js';

const KEYS = ['p', 'q'];

/** Calls are under way while deploys turn a procedure that reads into one that writes, and back. */
export const procedures: Theme = {
  name: 'redeploy procedures',
  chance: 0.1,
  async begin({ random, recorder, workload }) {
    for (const code of ['PROCEDURE_FAILED', 'CODE_CHANGED']) recorder.expectedCodes.add(code);
    for (const key of KEYS) workload.keys.add(key);
    let touchWrites = false;
    await recorder.visit([deploy(recorder.freshValue(), touchWrites)]);
    const anyCall = () =>
      call(random.pick(['swap', 'touch', 'touch']), {
        tag: recorder.freshValue(),
        key: random.pick(KEYS),
        fails: random.chance(0.4),
      });
    recorder.repeat(random.pick([700, 10_000]), 400, (caller) => {
      const burst = Array.from({ length: random.integer(1, 4) }, anyCall);
      return Promise.all(burst.map((command) => recorder.issue(caller, command)));
    });
    return {
      strike() {
        touchWrites = !touchWrites;
        recorder.spawn(recorder.visit([deploy(recorder.freshValue(), touchWrites)]));
        return true;
      },
    };
  },
};
