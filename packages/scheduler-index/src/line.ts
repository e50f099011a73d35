export interface Place<Item> {
  readonly item: Item;
  ahead: Place<Item> | undefined;
  behind: Place<Item> | undefined;
}

/** A FIFO queue that can also be left from the middle, in constant time. */
export class Line<Item> {
  first: Place<Item> | undefined;
  private last: Place<Item> | undefined;

  join(item: Item): Place<Item> {
    const place: Place<Item> = { item, ahead: this.last, behind: undefined };
    if (this.last) this.last.behind = place;
    else this.first = place;
    this.last = place;
    return place;
  }

  leave({ ahead, behind }: Place<Item>): void {
    if (ahead) ahead.behind = behind;
    else this.first = behind;
    if (behind) behind.ahead = ahead;
    else this.last = ahead;
  }
}
