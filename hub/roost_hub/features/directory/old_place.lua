-- Make the named indexes the only ones that hold an agent, unless a later snapshot has been placed.
local directory, id, taken_at, score, indexes = KEYS[1], unpack(ARGV)
local placed_at, places = directory .. ':placed:' .. id, directory .. ':places'
if tonumber(redis.call('GET', placed_at) or 0) > tonumber(taken_at) then return end
redis.call('SET', placed_at, taken_at, 'EX', 3600)

for _, name in ipairs(cjson.decode(redis.call('HGET', places, id) or '[]')) do
  redis.call('ZREM', directory .. ':index:' .. name, id)
end
for _, name in ipairs(cjson.decode(indexes)) do
  redis.call('ZADD', directory .. ':index:' .. name, score, id)
end
if indexes == '[]' then redis.call('HDEL', places, id) else redis.call('HSET', places, id, indexes) end
