module example.test/house

go 1.24
