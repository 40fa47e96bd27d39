package door

import (
	"os"
	"testing"
	"time"
)

var fault, runs = os.Getenv("FAULT"), 0

func TestOpens(t *testing.T) {
	for _, side := range []string{"front", "back"} {
		t.Run(side, func(t *testing.T) {
			time.Sleep(100 * time.Millisecond)
			if fault == side {
				t.Error("stuck")
			}
		})
	}
}

func TestLocks(t *testing.T) {
	t.Run("slowly", func(t *testing.T) {
		t.Parallel()
		time.Sleep(300 * time.Millisecond)
	})
}

func TestCloses(t *testing.T) {
	if runs++; fault == "once" && runs == 1 {
		t.Error("ajar")
	}
	if fault == "hang" {
		time.Sleep(time.Hour)
	}
}

func TestCreaks(t *testing.T) { t.Skip() }

func TestWaits(t *testing.T) { t.Parallel() }
