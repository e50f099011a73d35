import { spawn } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { describe, expect, test } from 'vitest';
import { resultOf } from './harness.js';

describe.each(['client', 'replica'])('psmr-%s', (name) => {
  const program = fileURLToPath(new URL(`../../${name}/bin/psmr-${name}.js`, import.meta.url));
  function runAs(version) {
    const pretend = `Object.defineProperty(process.versions, 'node', { value: '${version}' })`;
    const args = ['--import', `data:text/javascript,${pretend}`, program, '--version'];
    return resultOf(spawn(process.execPath, args));
  }

  test.each(['18.20.8', '20.18.3', '21.7.3', '22.7.0'])(
    'refuses Node %s in one line',
    async (version) => {
      expect(await runAs(version)).toEqual({
        code: 1,
        stdout: '',
        stderr: expect.stringMatching(
          `^psmr-${name}: Node ${version} is not supported; install .*\n$`,
        ),
      });
    },
  );

  test.each(['22.8.0', '23.0.0'])('starts on Node %s', async (version) => {
    expect(await runAs(version)).toMatchObject({ code: 0, stderr: '' });
  });
});
