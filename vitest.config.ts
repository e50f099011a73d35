import { defineConfig } from 'vitest/config';

const external = '{packages,apps}/*/test/**/*.external.test.ts';
const slow = '{packages,apps}/*/test/**/*.slow.test.ts';
const shared = {
  testTimeout: 60_000,
  hookTimeout: 60_000,
  // Built packages load as they are, so that a test and its worker threads run the same code.
  server: { deps: { external: [/\/(packages|apps)\/[^/]+\/dist\//] } },
};

export default defineConfig({
  test: {
    maxWorkers: 2,
    projects: [
      {
        test: {
          ...shared,
          name: 'default',
          include: ['{packages,apps}/*/test/**/*.test.ts'],
          exclude: [external, slow],
        },
      },
      { test: { ...shared, name: 'slow', include: [slow] } },
      { test: { ...shared, name: 'external', include: [external] } },
    ],
  },
});
