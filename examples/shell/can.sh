#!/bin/sh
# Stands in for a simulator that takes its inputs as arguments and prints its result last: the price of a can that
# holds one litre. Usage: can.sh RADIUS_CM MATERIAL
set -eu
case $2 in
"tin plate") price=0.012 ;;
aluminium) price=0.009 ;;
*) price=0.020 ;;
esac
echo "simulating a can of $2"
LC_ALL=C awk -v r="$1" -v price="$price" 'BEGIN { printf "%.17g\n", price * (2 * 3.141592653589793 * r * r + 2000 / r) }'
