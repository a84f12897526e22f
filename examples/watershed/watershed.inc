#BeginMacro(rain)
0.125
#EndMacro

#BeginMacro(hills)
40 * sin(cellPos(0) / 7) * cos(cellPos(1) / 9) + 25 * sin((cellPos(0) + 2 * cellPos(1)) / 17)
#EndMacro

% What flows in from each side; a negative amount flows out. It is an eighth of the difference between the two
% surfaces, but no cell gives more than a quarter of its water to one side. Nothing crosses the border.

#BeginMacro(north)
if((-1,0,0) = ?, 0, max(0 - (0,0,0) / 4, min((-1,0,0) / 4, ((-1,0,0) + (-1,0,1) - (0,0,0) - (0,0,1)) / 8)))
#EndMacro

#BeginMacro(west)
if((0,-1,0) = ?, 0, max(0 - (0,0,0) / 4, min((0,-1,0) / 4, ((0,-1,0) + (0,-1,1) - (0,0,0) - (0,0,1)) / 8)))
#EndMacro

#BeginMacro(east)
if((0,1,0) = ?, 0, max(0 - (0,0,0) / 4, min((0,1,0) / 4, ((0,1,0) + (0,1,1) - (0,0,0) - (0,0,1)) / 8)))
#EndMacro

#BeginMacro(south)
if((1,0,0) = ?, 0, max(0 - (0,0,0) / 4, min((1,0,0) / 4, ((1,0,0) + (1,0,1) - (0,0,0) - (0,0,1)) / 8)))
#EndMacro
