-- Enter an author in a user's list of subscriptions. Returns 0 if the list is full.
local authors, author, quota = KEYS[1], ARGV[1], tonumber(ARGV[2])
if redis.call('SISMEMBER', authors, author) == 0 and redis.call('SCARD', authors) >= quota then
  return 0
end
redis.call('SADD', authors, author)
return 1
