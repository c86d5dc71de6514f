-- Enter a token in its user's list. Returns 0 if the list is full.
local tokens, id, token_hash, quota = KEYS[1], unpack(ARGV)
if redis.call('HLEN', tokens) >= tonumber(quota) then return 0 end
redis.call('HSET', tokens, id, token_hash)
return 1
