from water_bench.cli import main

main()
