from ungrain.cli import main

main()
