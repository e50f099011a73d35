import { pathToFileURL } from 'node:url';
import { test } from 'vitest';
import { root } from '../packaging/workspace.js';
import { expectWorkingPrograms, folderWith, INSTALL_MS_MAX } from './packaging-folder.js';

test('npm installs working programs from the last commit', {
  timeout: INSTALL_MS_MAX,
}, async () => {
  const repository = pathToFileURL(root).href.replace(/\/$/, '');
  await expectWorkingPrograms(await folderWith([`git+${repository}`]));
});
