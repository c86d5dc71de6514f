local authors, args = ...

local is_new = redis.call('SISMEMBER', authors, args.author_id) == 0
if is_new and redis.call('SCARD', authors) >= args.quota then return {outcome = 'over_quota'} end
redis.call('SADD', authors, args.author_id)
return {outcome = 'added'}
