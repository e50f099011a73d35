// Closed-loop load on an etcd cluster through etcd's own Go client, so that a slow
// client never flatters a comparison. Prints one line of JSON.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"math/rand"
	"sort"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/clientv3"
)

func main() {
	endpoint := flag.String("endpoint", "127.0.0.1:23791", "the leader's client address")
	conns := flag.Int("conns", 4, "connections")
	inflight := flag.Int("inflight", 256, "requests in flight, over all connections")
	seconds := flag.Float64("seconds", 5, "length of the run")
	keys := flag.Int("keys", 100000, "size of the key space")
	valueBytes := flag.Int("value", 100, "bytes in a value")
	reads := flag.Float64("reads", 0, "share of linearizable reads")
	warmup := flag.Float64("warmup", 1, "seconds of load before the count begins")
	preload := flag.Bool("preload", false, "write every key first")
	scans := flag.Float64("scans", 0, "share of ranges of up to 100 keys; the rest then insert new keys")
	scanMin := flag.Int("scan-min", 1, "the least limit of a range")
	nearEnd := flag.Bool("near-end", false, "end a range after 111 of 100,000 keys, since etcd counts all up to its end")
	zipf := flag.Bool("zipf", false, "skew the keys as YCSB does")
	flag.Parse()

	clients := make([]*clientv3.Client, *conns)
	for i := range clients {
		client, err := clientv3.New(clientv3.Config{Endpoints: []string{*endpoint}})
		if err != nil {
			log.Fatal(err)
		}
		clients[i] = client
	}

	value := strings.Repeat("v", *valueBytes)
	if *preload {
		fill(clients[0], *keys, value)
	}
	start := time.Now().Add(time.Duration(*warmup * float64(time.Second)))
	end := start.Add(time.Duration(*seconds * float64(time.Second)))
	ctx, cancel := context.WithDeadline(context.Background(), end.Add(10*time.Second))
	defer cancel()

	var mu sync.Mutex
	var wg sync.WaitGroup
	var all []float64
	errors := 0
	inserted := int64(*keys)
	for i := 0; i < *inflight; i++ {
		wg.Add(1)
		go func(i int) {
			defer wg.Done()
			client, random := clients[i%*conns], rand.New(rand.NewSource(int64(i)))
			// Go's exponent must be above 1, and YCSB's is 0.99.
			ranks := rand.NewZipf(random, 1.0001, 1, 1e10)
			var millis []float64
			failed := 0
			for sent := time.Now(); sent.Before(end); sent = time.Now() {
				key := fmt.Sprintf("key:%d", random.Intn(*keys))
				rangeEnd := "key;"
				if *zipf {
					scrambled := (ranks.Uint64() + 1) * 0x9e3779b97f4a7c15 >> 32
					key = fmt.Sprintf("key:%d", scrambled%uint64(atomic.LoadInt64(&inserted)))
				} else if *nearEnd {
					key = fmt.Sprintf("key:%d", 100+random.Intn(900))
					rangeEnd = clientv3.GetPrefixRangeEnd(key)
				}
				var err error
				if random.Float64() < *scans {
					limit := int64(*scanMin + random.Intn(101-*scanMin))
					_, err = client.Get(ctx, key, clientv3.WithRange(rangeEnd), clientv3.WithLimit(limit))
				} else if *scans > 0 {
					_, err = client.Put(ctx, fmt.Sprintf("key:%d", atomic.AddInt64(&inserted, 1)-1), value)
				} else if random.Float64() < *reads {
					_, err = client.Get(ctx, key)
				} else {
					_, err = client.Put(ctx, key, value)
				}
				if err != nil {
					failed++
					continue
				}
				if now := time.Now(); now.After(start) {
					millis = append(millis, now.Sub(sent).Seconds()*1000)
				}
			}
			mu.Lock()
			all, errors = append(all, millis...), errors+failed
			mu.Unlock()
		}(i)
	}
	wg.Wait()
	elapsed := time.Since(start).Seconds()
	if len(all) == 0 {
		log.Fatal("no request succeeded")
	}
	sort.Float64s(all)
	fmt.Printf("{\"opsPerSecond\":%.0f,\"p50Ms\":%.3f,\"p99Ms\":%.3f,\"errors\":%d}\n",
		float64(len(all))/elapsed, all[len(all)/2], all[len(all)*99/100], errors)
}

// fill writes 100 keys to a transaction; etcd allows 128.
func fill(client *clientv3.Client, keys int, value string) {
	var puts []clientv3.Op
	for key := 0; key < keys; key++ {
		puts = append(puts, clientv3.OpPut(fmt.Sprintf("key:%d", key), value))
		if len(puts) < 100 && key < keys-1 {
			continue
		}
		if _, err := client.Txn(context.Background()).Then(puts...).Commit(); err != nil {
			log.Fatal(err)
		}
		puts = nil
	}
}
