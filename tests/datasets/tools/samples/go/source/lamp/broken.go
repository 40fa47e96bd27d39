//go:build broken

package lamp

var watts int = "forty"
