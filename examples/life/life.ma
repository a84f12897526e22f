% Conway's Game of Life, starting from Gosper's glider gun. One generation takes 100 ms.

[top]
components : life

[life]
type : cell
dim : (48,64)
border : nowrapped
delay : transport
defaultDelayTime : 100
neighbors : life(-1,-1) life(-1,0) life(-1,1)
neighbors : life(0,-1)  life(0,0)  life(0,1)
neighbors : life(1,-1)  life(1,0)  life(1,1)
initialValue : 0
initialCellsValue : life.val
localTransition : conway

[conway]
% trueCount takes in the cell itself. Three alive of the nine give life, and four leave the cell as it is.
rule : 1         100 { trueCount = 3 }
rule : { (0,0) } 100 { trueCount = 4 }
rule : 0         100 { t }
