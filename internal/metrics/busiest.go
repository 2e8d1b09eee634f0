package metrics

import (
	"cmp"
	"hash/maphash"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"
	"unicode"
)

// Client is who made a request.
type Client struct {
	Name string     // As the client gave it, but for what is not printable. A DataNode gives none.
	Host netip.Addr // Where the request came from. None on the domain socket.
}

// HostName is the host as text.
func (c Client) HostName() string {
	if !c.Host.IsValid() {
		return "domain socket"
	}
	return c.Host.String()
}

// Block names a block, whatever its generation stamp.
type Block struct {
	Pool string
	ID   int64
}

// hash spreads consecutive ids, by the golden ratio.
func (b *Block) hash() uint64 { return uint64(b.ID) * 0x9E3779B97F4A7C15 }

// Account says whom a connection's traffic is put down to. The zero value says nobody.
type Account struct {
	client       Client
	givenName    string
	clientHash   uint64
	block        Block
	unchargedOps int64
}

// maxClientName is twice the length of a MapReduce task's name. The rest of a longer one is cut off.
const maxClientName = 160

var clientSeed = maphash.MakeSeed()

// Open starts a request. It allocates only if the client differs from the last.
func (a *Account) Open(name []byte, host netip.Addr, block Block) {
	name = name[:min(len(name), maxClientName)]
	if a.clientHash == 0 || string(name) != a.givenName || host != a.client.Host {
		a.givenName = string(name)
		a.client = Client{strings.Map(printable, a.givenName), host}
		a.clientHash = maphash.Comparable(clientSeed, a.client)
	}
	a.block, a.unchargedOps = block, 1
}

func printable(r rune) rune {
	if unicode.IsPrint(r) {
		return r
	}
	return unicode.ReplacementChar
}

// Close ends the request.
func (a *Account) Close() { a.block = Block{} }

// Block is the block of the open request.
func (a *Account) Block() Block { return a.block }

// ClientName is the name of the open request's client, or empty if none is open.
func (a *Account) ClientName() string {
	if a.block.Pool == "" {
		return ""
	}
	return a.client.Name
}

type sketches struct {
	clients sketch[Client]
	blocks  sketch[Block]
}

func newSketches(sets int) sketches {
	return sketches{
		sketch[Client]{sets: make([][ways]tenant[Client], sets)},
		sketch[Block]{sets: make([][ways]tenant[Block], sets)},
	}
}

const (
	// A ranking covers the period in progress and the one before it.
	rankingPeriod = 15 * time.Second

	// rankingSets makes room for 512 clients and as many blocks in a period, in 80 KiB.
	rankingSets = 128
)

// busiest gathers the sketches of all the tallies.
type busiest struct {
	mu                sync.Mutex
	current, previous sketches
	first, began      time.Time // Of all periods, and of the current one. Zero before any traffic.
}

func (b *busiest) tryTake(from *sketches) bool {
	if !from.clients.dirty {
		return true
	}
	if !b.mu.TryLock() {
		return false
	}
	defer b.mu.Unlock()
	now := time.Now()
	if b.first.IsZero() {
		b.current, b.previous, b.first, b.began = newSketches(rankingSets), newSketches(rankingSets), now, now
	}
	b.advance(now)
	b.current.clients.take(&from.clients)
	b.current.blocks.take(&from.blocks)
	return true
}

func (b *busiest) advance(now time.Time) {
	passed := now.Sub(b.began)
	for range min(int64(passed/rankingPeriod), 2) {
		b.current, b.previous = b.previous, b.current
		b.current.clients.reset()
		b.current.blocks.reset()
	}
	b.began = b.began.Add(passed.Truncate(rankingPeriod))
}

// Ranked is a client or a block with its traffic, which may be understated when there are hundreds of others.
type Ranked[K comparable] struct {
	Key K
	Traffic
}

// Ranking is the clients and the blocks that moved the most bytes lately, the busiest first.
type Ranking struct {
	Span    time.Duration // How lately: at most 30 seconds, and never zero.
	Clients []Ranked[Client]
	Blocks  []Ranked[Block]
}

// Busiest returns up to n clients and n blocks.
func (r *Registry) Busiest(n int) Ranking {
	b := &r.busiest
	ranking := Ranking{Span: time.Second}
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.first.IsZero() || n == 0 {
		return ranking
	}
	now := time.Now()
	b.advance(now)
	ranking.Span = max(min(now.Sub(b.first), now.Sub(b.began)+rankingPeriod), time.Second)
	ranking.Clients = rank(n, &b.current.clients, &b.previous.clients)
	ranking.Blocks = rank(n, &b.current.blocks, &b.previous.blocks)
	return ranking
}

func rank[K comparable](n int, periods ...*sketch[K]) []Ranked[K] {
	var all []Ranked[K]
	places := map[K]int{}
	for _, period := range periods {
		for t := range period.tenants {
			if place, ok := places[t.key]; ok {
				all[place].add(t.Traffic)
			} else {
				places[t.key], all = len(all), append(all, Ranked[K]{t.key, t.Traffic})
			}
		}
	}
	slices.SortFunc(all, func(a, b Ranked[K]) int { return cmp.Compare(b.bytes(), a.bytes()) })
	return all[:min(n, len(all))]
}
