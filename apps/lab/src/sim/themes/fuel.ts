import { isDeepStrictEqual } from 'node:util';
import { violation } from '../checks/violation.js';
import { type Drain, deployQueue } from '../load/queue-module.js';
import { RANGED_KEYS } from '../load/ranges.js';
import { ranges } from './ranges.js';
import type { Theme } from './theme.js';

const MISHAPS = ['loop', 'recurse', 'throw'] as const;

/** Procedures drain the ranges that other clients use. Some calls run away or throw after they have written. */
export const fuel: Theme = {
  name: 'run out of fuel',
  chance: 0.4,
  needs: [ranges],
  async begin({ random, recorder, world }) {
    for (const code of ['OUT_OF_FUEL', 'PROCEDURE_FAILED', 'NO_SUCH_PROCEDURE'])
      recorder.expectedCodes.add(code);
    const redeploy = (): Promise<unknown> => recorder.visit([deployQueue(recorder.freshValue())]);
    await redeploy();
    recorder.repeat(random.pick([700, 10_000]), 400, (caller) => {
      const issue = async (): Promise<void> => {
        const args: Drain = {
          tag: recorder.freshValue(),
          prefix: random.pick(['r/', 'r/a/', 'r/b']),
          key: random.pick(RANGED_KEYS),
          mishap: random.chance(0.3) ? random.pick(MISHAPS) : undefined,
        };
        const call = await recorder.issue(caller, {
          op: 'call',
          name: random.pick(['drain', 'drainAlone']),
          args,
        });
        if (args.mishap && call.outcome === 'ok') world.fail(violation('fuel', call, 'returned'));
        if (
          call.code === 'PROCEDURE_FAILED' &&
          !isDeepStrictEqual(call.cause, { code: 'ASKED', data: args.tag })
        ) {
          world.fail(violation('honest errors', call, 'did not get the error that it threw'));
        }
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
