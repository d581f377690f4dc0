// Calls malloc from goroutines whose stacks grow and move.
package main

// #include <stdlib.h>
import "C"
import "sync"

func descend(depth int) {
	if depth > 0 {
		block := C.malloc(1001)
		descend(depth - 1)
		C.free(block)
	}
}

func main() {
	var group sync.WaitGroup
	for i := 0; i < 4; i++ {
		group.Add(1)
		go func() { descend(250); group.Done() }()
	}
	group.Wait()
}
