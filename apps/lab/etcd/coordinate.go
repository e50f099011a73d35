// Watches and locks on an etcd cluster, through etcd's own Go client. Prints one number.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"sort"
	"strings"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/clientv3"
	"go.etcd.io/etcd/clientv3/concurrency"
)

var (
	endpoint = flag.String("endpoint", "", "the leader's client address")
	work     = flag.String("work", "", "latency, fanout or lock")
	seconds  = flag.Float64("seconds", 3, "length of the run, after a second of warm-up")
	clients  = flag.Int("clients", 1, "connections that watch or lock")
	watches  = flag.Int("watches", 1, "watches, over all those connections")
	inflight = flag.Int("inflight", 1, "writes in flight")
	ctx      = context.Background()
	value    = strings.Repeat("v", 100)
	count    int64
)

func main() {
	flag.Parse()
	fmt.Println(map[string]func() float64{"latency": latency, "fanout": fanout, "lock": lock}[*work]())
}

// latency is the median time, in milliseconds, from the call of a write to its event.
func latency() float64 {
	writer, events := connect(), watch(connect())
	var millis []float64
	start := time.Now().Add(time.Second)
	for time.Since(start).Seconds() < *seconds {
		called, written := time.Now(), make(chan bool)
		go func() { put(writer); close(written) }()
		<-events
		if called.After(start) {
			millis = append(millis, time.Since(called).Seconds()*1000)
		}
		<-written
	}
	sort.Float64s(millis)
	return millis[len(millis)/2]
}

// fanout is the number of events that arrive each second, over all watches.
func fanout() float64 {
	for i := 0; i < *clients; i++ {
		client := connect()
		for j := 0; j < *watches / *clients; j++ {
			events := watch(client)
			go func() {
				for response := range events {
					check(response.Err())
					atomic.AddInt64(&count, int64(len(response.Events)))
				}
			}()
		}
	}
	writer := connect()
	for i := 0; i < *inflight; i++ {
		go func() {
			for {
				put(writer)
			}
		}()
	}
	return rate()
}

// lock is the number of hand-overs each second.
func lock() float64 {
	name := fmt.Sprint("lock", time.Now().UnixNano())
	for i := 0; i < *clients; i++ {
		session, err := concurrency.NewSession(connect(), concurrency.WithTTL(10))
		check(err)
		mutex := concurrency.NewMutex(session, name)
		go func() {
			for {
				check(mutex.Lock(ctx))
				atomic.AddInt64(&count, 1)
				check(mutex.Unlock(ctx))
			}
		}()
	}
	return rate()
}

func rate() float64 {
	time.Sleep(time.Second)
	before, start := atomic.LoadInt64(&count), time.Now()
	time.Sleep(time.Duration(*seconds * float64(time.Second)))
	return float64(atomic.LoadInt64(&count)-before) / time.Since(start).Seconds()
}

func connect() *clientv3.Client {
	client, err := clientv3.New(clientv3.Config{Endpoints: []string{*endpoint}})
	check(err)
	return client
}

func watch(client *clientv3.Client) clientv3.WatchChan {
	events := client.Watch(ctx, "watched/", clientv3.WithPrefix(), clientv3.WithCreatedNotify())
	<-events
	return events
}

func put(client *clientv3.Client) {
	_, err := client.Put(ctx, "watched/key", value)
	check(err)
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
