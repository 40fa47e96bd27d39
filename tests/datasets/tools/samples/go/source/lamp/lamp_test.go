package lamp

import "testing"

func TestShines(t *testing.T) {}
