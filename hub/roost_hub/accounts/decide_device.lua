-- Approve or deny a waiting login, once. Returns 0 if it is not waiting.
local device, decision = KEYS[1], ARGV[1]
if redis.call('EXISTS', device) == 0 then return 0 end
return redis.call('HSETNX', device, 'decision', decision)
