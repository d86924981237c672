-- Gives the settings of a batch. Takes ARGV[6], their JSON, which type settings in
-- store/write.go describes, and ARGV[7], the name of the writer.
local batch = cjson.decode(ARGV[6])
batch.writer = ARGV[7]
return batch
