/** First in, first out, in constant time however long it gets. Its owner keeps it bounded. */
export class Queue<Item> {
  private items: (Item | undefined)[] = new Array(8).fill(undefined);
  private head = 0;
  length = 0;

  push(item: Item): void {
    if (this.length === this.items.length) this.grow();
    this.items[(this.head + this.length++) & (this.items.length - 1)] = item;
  }

  /** The item that has `index` others before it. */
  peek(index = 0): Item | undefined {
    if (index < 0 || index >= this.length) return undefined;
    return this.items[(this.head + index) & (this.items.length - 1)];
  }

  shift(): Item | undefined {
    if (this.length === 0) return undefined;
    const item = this.items[this.head];
    this.items[this.head] = undefined;
    this.head = (this.head + 1) & (this.items.length - 1);
    this.length--;
    return item;
  }

  /** Empties the queue into an array. */
  drain(): Item[] {
    return Array.from({ length: this.length }, () => this.shift() as Item);
  }

  private grow(): void {
    const { items, head } = this;
    this.items = items
      .slice(head)
      .concat(items.slice(0, head), new Array(items.length).fill(undefined));
    this.head = 0;
  }
}
