package dataplane

// fifo is a queue whose items keep their positions, so that several cursors can
// move through it. It grows as needed; the zero value is empty.
type fifo[T any] struct {
	items      []T   // A ring, whose size is a power of two.
	head, tail int64 // The positions of the oldest item and of the next one.
}

func (q *fifo[T]) len() int { return int(q.tail - q.head) }

// at is valid until the next push.
func (q *fifo[T]) at(position int64) *T { return &q.items[position&int64(len(q.items)-1)] }

func (q *fifo[T]) push(item T) {
	if q.len() == len(q.items) {
		old := *q
		q.items = make([]T, max(2*len(old.items), 4))
		for position := q.head; position < q.tail; position++ {
			*q.at(position) = *old.at(position)
		}
	}
	*q.at(q.tail) = item
	q.tail++
}

func (q *fifo[T]) pop() (item T) {
	oldest := q.at(q.head)
	item, *oldest = *oldest, item
	q.head++
	return item
}
