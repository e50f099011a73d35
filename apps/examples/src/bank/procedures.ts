// A bank's rules, which run inside the cluster. Each account is a key that holds its balance.

import { procedure, type Tx } from '@psmr/sdk';

export const open = procedure({
  keys: ({ account }: { account: string; balance: number }) => ({ write: [account] }),
  run(tx, { account, balance }): boolean {
    checkAmount(balance);
    if (tx.get(account)) return false;
    tx.put(account, String(balance));
    return true;
  },
});

/** Returns what is left in `from`. Transfers between different accounts run in parallel. */
export const transfer = procedure({
  keys: ({ from, to }: { from: string; to: string; amount: number }) => ({ write: [from, to] }),
  run(tx, { from, to, amount }): number {
    checkAmount(amount);
    const balance = balanceOf(tx, from);
    if (balance < amount) throw new Error('insufficient funds');
    tx.put(from, String(balance - amount));
    // If this account does not exist, the withdrawal above is undone.
    tx.put(to, String(balanceOf(tx, to) + amount));
    return balanceOf(tx, from);
  },
});

/** It only reads, so it is not logged. It sees all the accounts at one instant. */
export const total = procedure({
  keys: ({ accounts }: { accounts: string[] }) => ({ read: accounts }),
  run: (tx, { accounts }): number => accounts.reduce((sum, name) => sum + balanceOf(tx, name), 0),
});

function balanceOf(tx: Tx, account: string): number {
  const balance = tx.getString(account);
  if (balance === undefined) throw new Error(`there is no account ${account}`);
  return Number(balance);
}

function checkAmount(amount: number): void {
  if (Number.isSafeInteger(amount) && amount >= 0) return;
  throw new Error('an amount must be a whole number, 0 or more');
}
