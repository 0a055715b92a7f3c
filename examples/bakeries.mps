* Three bakeries supply five shops over a weekend. A loaf sells for 2.40 and can be kept
* overnight for 0.15. Each shop takes between 60% and all of its demand. Maximise the profit.
NAME bakeries
OBJSENSE
    MAX
ROWS
 N  profit
 E  stock_north_fri
 E  stock_north_sat
 E  stock_north_sun
 E  stock_river_fri
 E  stock_river_sat
 E  stock_river_sun
 E  stock_hill_fri
 E  stock_hill_sat
 E  stock_hill_sun
 L  demand_market_fri
 L  demand_market_sat
 L  demand_market_sun
 L  demand_station_fri
 L  demand_station_sat
 L  demand_station_sun
 L  demand_school_fri
 L  demand_harbour_fri
 L  demand_harbour_sat
 L  demand_harbour_sun
 L  demand_square_fri
 L  demand_square_sat
 L  demand_square_sun
COLUMNS
    bake_north_fri           profit               -0.52
    bake_north_fri           stock_north_fri      1
    keep_north_fri           profit               -0.15
    keep_north_fri           stock_north_fri      -1
    keep_north_fri           stock_north_sat      1
    send_north_market_fri    profit               2.32
    send_north_market_fri    stock_north_fri      -1
    send_north_market_fri    demand_market_fri    1
    send_north_station_fri   profit               2.35
    send_north_station_fri   stock_north_fri      -1
    send_north_station_fri   demand_station_fri   1
    send_north_school_fri    profit               2.29
    send_north_school_fri    stock_north_fri      -1
    send_north_school_fri    demand_school_fri    1
    send_north_harbour_fri   profit               2.19
    send_north_harbour_fri   stock_north_fri      -1
    send_north_harbour_fri   demand_harbour_fri   1
    send_north_square_fri    profit               2.28
    send_north_square_fri    stock_north_fri      -1
    send_north_square_fri    demand_square_fri    1
    bake_north_sat           profit               -0.52
    bake_north_sat           stock_north_sat      1
    keep_north_sat           profit               -0.15
    keep_north_sat           stock_north_sat      -1
    keep_north_sat           stock_north_sun      1
    send_north_market_sat    profit               2.32
    send_north_market_sat    stock_north_sat      -1
    send_north_market_sat    demand_market_sat    1
    send_north_station_sat   profit               2.35
    send_north_station_sat   stock_north_sat      -1
    send_north_station_sat   demand_station_sat   1
    send_north_harbour_sat   profit               2.19
    send_north_harbour_sat   stock_north_sat      -1
    send_north_harbour_sat   demand_harbour_sat   1
    send_north_square_sat    profit               2.28
    send_north_square_sat    stock_north_sat      -1
    send_north_square_sat    demand_square_sat    1
    bake_north_sun           profit               -0.78
    bake_north_sun           stock_north_sun      1
    send_north_market_sun    profit               2.32
    send_north_market_sun    stock_north_sun      -1
    send_north_market_sun    demand_market_sun    1
    send_north_station_sun   profit               2.35
    send_north_station_sun   stock_north_sun      -1
    send_north_station_sun   demand_station_sun   1
    send_north_harbour_sun   profit               2.19
    send_north_harbour_sun   stock_north_sun      -1
    send_north_harbour_sun   demand_harbour_sun   1
    send_north_square_sun    profit               2.28
    send_north_square_sun    stock_north_sun      -1
    send_north_square_sun    demand_square_sun    1
    bake_river_fri           profit               -0.47
    bake_river_fri           stock_river_fri      1
    keep_river_fri           profit               -0.15
    keep_river_fri           stock_river_fri      -1
    keep_river_fri           stock_river_sat      1
    send_river_market_fri    profit               2.27
    send_river_market_fri    stock_river_fri      -1
    send_river_market_fri    demand_market_fri    1
    send_river_station_fri   profit               2.24
    send_river_station_fri   stock_river_fri      -1
    send_river_station_fri   demand_station_fri   1
    send_river_school_fri    profit               2.21
    send_river_school_fri    stock_river_fri      -1
    send_river_school_fri    demand_school_fri    1
    send_river_harbour_fri   profit               2.34
    send_river_harbour_fri   stock_river_fri      -1
    send_river_harbour_fri   demand_harbour_fri   1
    send_river_square_fri    profit               2.31
    send_river_square_fri    stock_river_fri      -1
    send_river_square_fri    demand_square_fri    1
    bake_river_sat           profit               -0.47
    bake_river_sat           stock_river_sat      1
    keep_river_sat           profit               -0.15
    keep_river_sat           stock_river_sat      -1
    keep_river_sat           stock_river_sun      1
    send_river_market_sat    profit               2.27
    send_river_market_sat    stock_river_sat      -1
    send_river_market_sat    demand_market_sat    1
    send_river_station_sat   profit               2.24
    send_river_station_sat   stock_river_sat      -1
    send_river_station_sat   demand_station_sat   1
    send_river_harbour_sat   profit               2.34
    send_river_harbour_sat   stock_river_sat      -1
    send_river_harbour_sat   demand_harbour_sat   1
    send_river_square_sat    profit               2.31
    send_river_square_sat    stock_river_sat      -1
    send_river_square_sat    demand_square_sat    1
    bake_river_sun           profit               -0.705
    bake_river_sun           stock_river_sun      1
    send_river_market_sun    profit               2.27
    send_river_market_sun    stock_river_sun      -1
    send_river_market_sun    demand_market_sun    1
    send_river_station_sun   profit               2.24
    send_river_station_sun   stock_river_sun      -1
    send_river_station_sun   demand_station_sun   1
    send_river_harbour_sun   profit               2.34
    send_river_harbour_sun   stock_river_sun      -1
    send_river_harbour_sun   demand_harbour_sun   1
    send_river_square_sun    profit               2.31
    send_river_square_sun    stock_river_sun      -1
    send_river_square_sun    demand_square_sun    1
    bake_hill_fri            profit               -0.58
    bake_hill_fri            stock_hill_fri       1
    keep_hill_fri            profit               -0.15
    keep_hill_fri            stock_hill_fri       -1
    keep_hill_fri            stock_hill_sat       1
    send_hill_market_fri     profit               2.25
    send_hill_market_fri     stock_hill_fri       -1
    send_hill_market_fri     demand_market_fri    1
    send_hill_station_fri    profit               2.28
    send_hill_station_fri    stock_hill_fri       -1
    send_hill_station_fri    demand_station_fri   1
    send_hill_school_fri     profit               2.36
    send_hill_school_fri     stock_hill_fri       -1
    send_hill_school_fri     demand_school_fri    1
    send_hill_harbour_fri    profit               2.22
    send_hill_harbour_fri    stock_hill_fri       -1
    send_hill_harbour_fri    demand_harbour_fri   1
    send_hill_square_fri     profit               2.33
    send_hill_square_fri     stock_hill_fri       -1
    send_hill_square_fri     demand_square_fri    1
    bake_hill_sat            profit               -0.58
    bake_hill_sat            stock_hill_sat       1
    keep_hill_sat            profit               -0.15
    keep_hill_sat            stock_hill_sat       -1
    keep_hill_sat            stock_hill_sun       1
    send_hill_market_sat     profit               2.25
    send_hill_market_sat     stock_hill_sat       -1
    send_hill_market_sat     demand_market_sat    1
    send_hill_station_sat    profit               2.28
    send_hill_station_sat    stock_hill_sat       -1
    send_hill_station_sat    demand_station_sat   1
    send_hill_harbour_sat    profit               2.22
    send_hill_harbour_sat    stock_hill_sat       -1
    send_hill_harbour_sat    demand_harbour_sat   1
    send_hill_square_sat     profit               2.33
    send_hill_square_sat     stock_hill_sat       -1
    send_hill_square_sat     demand_square_sat    1
    bake_hill_sun            profit               -0.87
    bake_hill_sun            stock_hill_sun       1
    send_hill_market_sun     profit               2.25
    send_hill_market_sun     stock_hill_sun       -1
    send_hill_market_sun     demand_market_sun    1
    send_hill_station_sun    profit               2.28
    send_hill_station_sun    stock_hill_sun       -1
    send_hill_station_sun    demand_station_sun   1
    send_hill_harbour_sun    profit               2.22
    send_hill_harbour_sun    stock_hill_sun       -1
    send_hill_harbour_sun    demand_harbour_sun   1
    send_hill_square_sun     profit               2.33
    send_hill_square_sun     stock_hill_sun       -1
    send_hill_square_sun     demand_square_sun    1
RHS
    rhs                      demand_market_fri    210
    rhs                      demand_market_sat    320
    rhs                      demand_market_sun    90
    rhs                      demand_station_fri   180
    rhs                      demand_station_sat   150
    rhs                      demand_station_sun   140
    rhs                      demand_school_fri    160
    rhs                      demand_harbour_fri   120
    rhs                      demand_harbour_sat   260
    rhs                      demand_harbour_sun   240
    rhs                      demand_square_fri    190
    rhs                      demand_square_sat    380
    rhs                      demand_square_sun    210
RANGES
    range                    demand_market_fri    84
    range                    demand_market_sat    128
    range                    demand_market_sun    36
    range                    demand_station_fri   72
    range                    demand_station_sat   60
    range                    demand_station_sun   56
    range                    demand_school_fri    64
    range                    demand_harbour_fri   48
    range                    demand_harbour_sat   104
    range                    demand_harbour_sun   96
    range                    demand_square_fri    76
    range                    demand_square_sat    152
    range                    demand_square_sun    84
BOUNDS
 UP oven bake_north_fri   420
 UP oven bake_north_sat   420
 UP oven bake_north_sun   210
 UP oven bake_river_fri   360
 UP oven bake_river_sat   360
 UP oven bake_river_sun   180
 UP oven bake_hill_fri    300
 UP oven bake_hill_sat    300
 UP oven bake_hill_sun    150
ENDATA
